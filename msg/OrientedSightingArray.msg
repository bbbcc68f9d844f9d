# One camera frame's sightings, with how each flat tag is turned.

SightingArray sightings

# Each of the rest has one entry for each direction.

# The tag's axes in those of the body frame. For whoever reads the tag, its x is to the right and its y is down. Its z
# points into it.
geometry_msgs/Quaternion[] orientations

# Standard deviations in radians: about each axis across the line of sight, and about that line. A zero says that this
# direction has no orientation.
float32[] tilt_stds
float32[] roll_stds

# The chance that the tag is really tilted the other way, as its mirror image in the line of sight.
float32[] mirror_chances
