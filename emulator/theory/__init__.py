"""The paper's convergence theory, and the true optimum where the task is convex."""
