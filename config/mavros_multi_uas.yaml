# Drones behind MAVROS's multi_uas.launch, which puts them in /mavros/uas_1, /mavros/uas_2 and so on.
# They are called uas_1 and uas_2. Start each node in its drone's namespace: namespace:=mavros/uas_1.
/**:
  ros__parameters:
    model:
      # MAVROS gives east, north and up.
      motion: gravity
      # Measure this: the marker in base_link (x forward, y left, z up), in metres.
      marker_offset: [0.0, 0.0, 0.0]
    bearing_noise_deg: 0.5
    camera:
      # In that namespace, unless it starts with a slash. camera_info is read beside it.
      # The mounting comes from TF.
      topic: camera/image_raw
    topics:
      # If the autopilot sends no velocity, use local_position/pose in both.
      odom: local_position/odom
      teammate_pattern: "/mavros/{name}/local_position/odom"
