# Stops at once if the build cannot succeed, and finds cargo and the AprilTag library.
# Nothing is cached, so that a build after the remedy sees it.

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/distributions.txt" distributions)
list(FIND distributions "$ENV{ROS_DISTRO}" index)
if(index EQUAL -1)
  list(JOIN distributions ", " distributions)
  message(FATAL_ERROR "ROS_DISTRO is '$ENV{ROS_DISTRO}', which r2r, the node's ROS client library, does not "
    "support. Source one of: ${distributions}. The node is tested on jazzy.")
endif()

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/../../Cargo.toml" needed REGEX "^rust-version")
string(REGEX MATCH "[0-9.]+" needed "${needed}")
string(REPLACE ":" ";" candidates "$ENV{PATH}:$ENV{CARGO_HOME}/bin:$ENV{HOME}/.cargo/bin")
list(TRANSFORM candidates APPEND /cargo)
# -DCARGO=PATH is tried first.
list(PREPEND candidates ${CARGO})
set(CARGO "")
set(OLD_CARGOS "")
foreach(candidate IN LISTS candidates)
  execute_process(COMMAND "${candidate}" --version OUTPUT_VARIABLE version ERROR_QUIET)
  if(version MATCHES "^cargo ([0-9.]+)")
    if(CMAKE_MATCH_1 VERSION_GREATER_EQUAL needed)
      set(CARGO "${candidate}")
      break()
    endif()
    string(APPEND OLD_CARGOS " ${candidate} is ${CMAKE_MATCH_1}.")
  endif()
endforeach()
if(NOT CARGO)
  message(FATAL_ERROR "Rust ${needed} or later is needed.${OLD_CARGOS} Get it from https://rustup.rs, or run "
    "`rustup update`, and build again.")
endif()
message(STATUS "Using ${CARGO}")

# ROS's apriltag package lies where neither pkg-config nor the linker looks.
find_library(apriltag_library apriltag)
set(APRILTAG_FOLDER "")
if(apriltag_library)
  get_filename_component(APRILTAG_FOLDER "${apriltag_library}" DIRECTORY)
  list(REMOVE_ITEM APRILTAG_FOLDER "" ${CMAKE_C_IMPLICIT_LINK_DIRECTORIES})
endif()
unset(apriltag_library CACHE)
