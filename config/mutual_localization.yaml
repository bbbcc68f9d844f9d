# The default settings that most robots need to look at. Copy this file, and pass it as params_file.
# drone.yaml and ground_robot.yaml are worked examples, as are the files for MAVROS, PX4, VINS and Nav2.
#
# ROS takes no list that mixes whole and decimal numbers: write [0.0, 0.0, 0.1].
/**:
  ros__parameters:
    model:
      # What the robots' odometry frames share: free (nothing), gravity (z is up) or planar (one floor).
      motion: free
      # The marker in a teammate's body frame, in metres.
      marker_offset: [0.0, 0.0, 0.0]
      # Set these for odometry without a scale, a marker in an unknown place, and clocks that differ.
      estimate_scale: false
      estimate_marker_offset: false
      estimate_time_offset: false

    # Standard deviation of a bearing, from which the estimator starts. /diagnostics shows the noise that is observed.
    bearing_noise_deg: 1.0

    detector:
      # apriltag, blob, apriltag_msgs or bearings.
      type: apriltag
      family: tag36h11

    topics:
      odom: odom
      # Every topic that fits this is a teammate, unless `teammates` lists their names.
      teammate_pattern: "/{name}/odom"
