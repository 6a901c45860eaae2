"""The course of problems with operator blocks: ADMM under a penalty that cycles, and its two bounds."""
