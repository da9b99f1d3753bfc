# Installed by Ionocast: starts the rover at power-up.
from rover_fw.board import main

main()
