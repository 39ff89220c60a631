"""Solvers for the representation Z of the paper's problem, equation (6).

Equation, theorem and algorithm numbers are those of Kang, Peng, Cheng and Cheng, "LogDet Rank
Minimization with Application to Subspace Clustering". Its points are columns and ours are rows, so
its X − XZ is our X − ZᵀX, and its XᵀX is our Gram matrix G = XXᵀ.

The optimal Z has the same eigenvectors as G. The eigenvalue of Z that goes with an eigenvalue λ of
G is called the gain of λ.
"""
