"""The controller on real packets, judged by what hosts and VNFs see."""
