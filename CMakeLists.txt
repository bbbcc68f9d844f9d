cmake_minimum_required(VERSION 3.20)
project(mutual_localization)

include(scripts/ros/prerequisites.cmake)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/BearingArray.msg
  msg/Certificate.msg
  msg/Correspondence.msg
  msg/CorrespondenceArray.msg
  msg/OrientedSightingArray.msg
  msg/RangeArray.msg
  msg/SightingArray.msg
  msg/TeammateState.msg
  msg/TeammateStateArray.msg
  msg/TfClaim.msg
  msg/TreeClaim.msg
  srv/Forget.srv
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})
ament_export_dependencies(rosidl_default_runtime)
ament_package()

# r2r binds installed messages only, and ours are in this package. So cargo runs last, during the
# installation, when all of the above is in place.
configure_file(scripts/ros/install-programs.cmake.in install-programs.cmake @ONLY)
install(SCRIPT "${CMAKE_CURRENT_BINARY_DIR}/install-programs.cmake")
