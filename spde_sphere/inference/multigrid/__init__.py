"""The iterative solver for the finest icospheres, whose memory is in proportion to the vertices."""
