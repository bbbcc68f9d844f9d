# PX4 or ArduPilot drones behind MAVROS, with a tag on top. Each is started with
#   ros2 launch mavros px4.launch namespace:=NAME
# (or apm.launch), and its node with the same namespace. For MAVROS's multi_uas.launch, see mavros_multi_uas.yaml.
/**:
  ros__parameters:
    model:
      # MAVROS gives east, north and up.
      motion: gravity
      # Measure this: the marker in base_link (x forward, y left, z up), in metres.
      marker_offset: [0.0, 0.0, 0.0]
    bearing_noise_deg: 0.5
    camera:
      # camera_info is read beside it. The mounting comes from TF.
      topic: camera/image_raw
    topics:
      # With namespace:=NAME/mavros, write mavros/local_position/odom in both.
      # If the autopilot sends no velocity, use local_position/pose in both.
      odom: local_position/odom
      teammate_pattern: "/{name}/local_position/odom"
