# Written by steadyloop export.
#
# Each export in this folder becomes a static library of its name. In your own project:
#     add_subdirectory(THIS_FOLDER)
#     target_link_libraries(YOUR_TARGET PRIVATE NAME)
# Built by itself, for this machine, it also makes each NAME_example.
cmake_minimum_required(VERSION 3.13)
project(steadyloop_export C)

file(GLOB examples CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" "example/*_main.c")
foreach(example IN LISTS examples)
    string(REGEX REPLACE "^example/(.*)_main\\.c$" "\\1" name "${example}")
    add_library(${name} STATIC ${name}.c)
    target_compile_features(${name} PUBLIC c_std_99)
    target_include_directories(${name} PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
    if(NOT MSVC)
        target_compile_options(${name} PRIVATE -O2 -fno-math-errno -ffunction-sections)
        target_link_libraries(${name} PUBLIC m)
    endif()
    if(CMAKE_CROSSCOMPILING AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
        # Smaller and quicker on a microcontroller. Results then differ from Python's by rounding.
        target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-trapping-math
            -fno-tree-loop-distribute-patterns -fno-schedule-insns)
    endif()
    if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
        add_executable(${name}_example ${example})
        target_link_libraries(${name}_example PRIVATE ${name})
    endif()
endforeach()
