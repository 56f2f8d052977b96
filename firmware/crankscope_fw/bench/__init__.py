"""What `crankscope bench` runs on a board for comparison. None of it is part of the instrument."""
