# PX4 drones over uXRCE-DDS, each in a namespace of its own (uxrce_dds_client start -n NAME), with a tag on top.
# The simulator calls them px4_1, px4_2 and so on, but gives instance 0 no namespace. That one is read as px4_0:
# start its node with namespace:=px4_0.
# Build px4_msgs and source its setup.bash before you build this package, or the node cannot read PX4's messages.
# Leave UXRCE_DDS_SYNCT on, so that the autopilot's stamps are on the computer's clock.
/**:
  ros__parameters:
    model:
      # VehicleOdometry is turned into ROS's axes as it is read: leave odometry.axes alone.
      motion: gravity
      # Measure this: the marker from the drone's centre (x forward, y left, z up), in metres.
      marker_offset: [0.0, 0.0, 0.0]
    bearing_noise_deg: 0.5
    camera:
      topic: camera/image_raw
      # PX4 publishes no TF. Measure these: here the camera is 0.1 m ahead of the centre, and looks forward.
      translation: [0.1, 0.0, 0.0]
      rotation: [-0.5, 0.5, -0.5, 0.5]
    topics:
      odom: fmu/out/vehicle_odometry
      teammate_pattern: "/{name}/fmu/out/vehicle_odometry"
