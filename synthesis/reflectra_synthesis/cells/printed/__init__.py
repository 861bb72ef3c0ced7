"""Printed cells: a 2 × 2 reflection matrix for each geometry, frequency and angle of incidence.

A matrix acts on power waves in Ludwig's third basis, which is x and y at normal incidence, and is
referred to the top surface. So a lossless cell's is unitary, and bare metal's is −1. Angles are
those of the direction that the wave comes from.
"""
