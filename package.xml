<?xml version="1.0"?>
<package format="3">
  <name>mutual_localization</name>
  <version>0.1.0</version>
  <description>Certified mutual localization of robot teams from anonymous camera bearings</description>
  <!-- ROS requires an address, and the project has none. -->
  <maintainer email="maintainers@example.invalid">The mutual_localization authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <!-- Rust 1.89 or later is needed too, which is newer than Ubuntu's: https://rustup.rs -->
  <build_depend>libclang-dev</build_depend>
  <build_depend>pkg-config</build_depend>

  <depend>apriltag</depend>
  <depend>diagnostic_msgs</depend>
  <depend>builtin_interfaces</depend>
  <depend>geometry_msgs</depend>
  <depend>libopenblas-dev</depend>
  <depend>nav_msgs</depend>
  <depend>rcl</depend>
  <depend>rcl_action</depend>
  <depend>rcl_interfaces</depend>
  <depend>rosgraph_msgs</depend>
  <depend>sensor_msgs</depend>
  <depend>std_msgs</depend>
  <depend>tf2_msgs</depend>
  <depend>visualization_msgs</depend>
  <!-- Used if they are sourced before the build: apriltag_msgs, isaac_ros_apriltag_interfaces, px4_msgs, vision_msgs. -->

  <exec_depend>launch_ros</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
