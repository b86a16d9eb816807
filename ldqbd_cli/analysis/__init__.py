"""One file per question: picks the method and the level, and judges the accuracy."""
