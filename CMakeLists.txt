# The kernel is built once for each set of vector instructions, as a module of its own, so that no
# code of a wider build can run on a processor without them. bmp_cli/core/kernel.py picks one.
cmake_minimum_required(VERSION 3.24)
project(bmp_kernel LANGUAGES CXX)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-fcx-limited-range HAS_LIMITED_RANGE) # complex products with no NaN test

function(add_kernel name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS kernel/bindings.cpp)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_definitions(${name} PRIVATE INSTRUCTIONS=${name})
  target_compile_options(${name} PRIVATE
    -Wall -Wextra -fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math
    $<$<BOOL:${HAS_LIMITED_RANGE}>:-fcx-limited-range>
    $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-pass-failed> ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION bmp_kernel)
endfunction()

add_kernel(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernel(avx2 -mavx2 -mfma)
  add_kernel(avx512 -mavx512f -mfma)
endif()
