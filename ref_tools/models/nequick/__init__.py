"""NeQuick-G, Galileo's ionosphere model."""
