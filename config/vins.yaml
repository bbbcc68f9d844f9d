# Robots that run the ROS 2 port of VINS-Fusion, each in a namespace of its own, with a tag on top.
/**:
  ros__parameters:
    model:
      # With an IMU. Stereo alone needs free.
      motion: gravity
      # Measure this: the marker in the IMU's frame, which VINS calls body, in metres.
      marker_offset: [0.0, 0.0, 0.0]
    bearing_noise_deg: 0.5
    camera:
      # VINS publishes no camera_info. If the driver has none either, set calibration_file.
      topic: cam0/image_raw
      # Every VINS sends the same frame names to /tf, so give the mounting here: body_T_cam0 of VINS's own file,
      # with its rotation as x y z w. Here the camera looks along the IMU's x.
      translation: [0.0, 0.0, 0.0]
      rotation: [-0.5, 0.5, -0.5, 0.5]
      # VINS's td, which has the same sign.
      time_offset: 0.0
    topics:
      # Not odometry_rect, which jumps when a loop closes. Bridged from ROS 1, it is vins_estimator/odometry in both.
      odom: odometry
      teammate_pattern: "/{name}/odometry"
