# Where one teammate is now, and how far that can be trusted.

string name

# As in Correspondence. Unless that is "localized", reason_code is a word from docs/troubleshooting.md.
string status
string reason_code

# A position can be known before a heading is. What is not known is zero.
bool has_position
bool has_orientation

# When the teammate was at this pose, on the observer's clock.
builtin_interfaces/Time stamp

# Its body in the observer's odometry frame.
geometry_msgs/PoseWithCovariance pose

# In the observer's odometry frame, from its last poses. It is known only along with the orientation.
bool has_velocity
geometry_msgs/Vector3 velocity

# The newest measurement of it, or by it, that the estimate rests on.
builtin_interfaces/Time last_seen

# The robots whose measurements it rests on.
string[] seen_by

bool certified

# Rises each time that the position moves by more than its motion and its covariance explain.
uint32 steps
