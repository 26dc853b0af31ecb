"""The C++ kernels of lib/, one extension module for each .cc file here. Private: use dsp."""
