# Wheeled robots on one floor, each with a tag on a mast and a camera that looks ahead.
# Their odometry needs a gyro or better: raw wheel dead reckoning drifts too fast.
/**:
  ros__parameters:
    # One file serves the whole team: each robot skips its own name.
    teammates: [robot1, robot2, robot3]
    model:
      # Their bearings all lie near one plane, which leaves a free model undecided.
      motion: planar
      marker_offset: [0.0, 0.0, 0.3]
    bearing_noise_deg: 0.5
    detector:
      type: apriltag
      family: tag36h11
    camera:
      topic: camera/image_raw
      # For a robot with no TF: the optical frame (z ahead, x right, y down) in the body frame.
      translation: [0.1, 0.0, 0.2]
      rotation: [-0.5, 0.5, -0.5, 0.5]
