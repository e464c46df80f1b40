cmake_minimum_required(VERSION 3.13)

project(sigmark LANGUAGES C)

add_library(sigmark STATIC sigmark.c)
add_library(sigmark::sigmark ALIAS sigmark)
target_include_directories(sigmark PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(sigmark PUBLIC c_std_99)
