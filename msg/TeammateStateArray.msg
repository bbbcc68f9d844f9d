# Every teammate, 20 times a second of wall time, whether or not any data arrives.

# The newest stamp of the observer's odometry, and its frame.
std_msgs/Header header

TeammateState[] teammates
