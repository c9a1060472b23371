# The development build, through cmake-js: the addon and its own tests, with sanitizers.
# binding.gyp builds the same sources for users.
cmake_minimum_required(VERSION 3.18)
project(inuktitut CXX)

set(SANITIZE "" CACHE STRING "What to pass to -fsanitize=, such as address,undefined or thread")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_compile_options(-O0 -g1 -Wall -Wextra -Werror)
if(SANITIZE)
  add_compile_options(-fsanitize=${SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${SANITIZE})
endif()

file(GLOB CORE RELATIVE ${CMAKE_SOURCE_DIR} CONFIGURE_DEPENDS */*.cc)
list(FILTER CORE EXCLUDE REGEX "^(binding|test)/")
# Not a static library, from which the linker would leave out the transports: nothing names them.
add_library(core OBJECT ${CORE})
target_include_directories(core PUBLIC .)

# cmake-js supplies Node-API alone, and the doorbell also needs libuv's header.
execute_process(
  COMMAND node -p "path.join(process.execPath, '../../include/node')"
  OUTPUT_VARIABLE NODE_HEADERS OUTPUT_STRIP_TRAILING_WHITESPACE)
file(GLOB BINDING CONFIGURE_DEPENDS binding/*.cc)
add_library(inuktitut MODULE ${BINDING})
set_target_properties(inuktitut PROPERTIES PREFIX "" SUFFIX ".node")
target_include_directories(inuktitut SYSTEM PRIVATE
  ${CMAKE_JS_INC} ${NODE_HEADERS} ../node_modules/node-addon-api)
target_compile_definitions(inuktitut PRIVATE
  NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_link_libraries(inuktitut PRIVATE core)
target_link_options(inuktitut PRIVATE -Wl,-z,nodelete)

file(GLOB TESTS CONFIGURE_DEPENDS test/*.cc)
add_executable(native-tests ${TESTS})
find_package(GTest REQUIRED)
target_link_libraries(native-tests PRIVATE core GTest::gtest_main)
