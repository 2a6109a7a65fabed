cmake_minimum_required(VERSION 3.18)
project(gpu_epistasis LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use GNU vector extensions: build with GCC 9+ or Clang 10+.")
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS kernels/binding/*.cpp kernels/cpu/*.cpp kernels/host/*.cpp)
nanobind_add_module(_kernels NOMINSIZE ${sources})
# Without contraction into fused multiply-adds, every instruction set rounds alike. The two math
# flags change no value; they let the bounds vectorise.
target_compile_options(_kernels PRIVATE
  $<$<NOT:$<CONFIG:Debug>>:-O3>
  -ffp-contract=off -fno-math-errno -fno-trapping-math -Wall -Wextra -Wno-psabi)
install(TARGETS _kernels LIBRARY DESTINATION gpu_epistasis)

# The CUDA kernels are compiled at run time, for the card at hand.
install(DIRECTORY kernels/common kernels/cuda DESTINATION gpu_epistasis/kernels)
