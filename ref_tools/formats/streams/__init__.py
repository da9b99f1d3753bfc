"""A receiver's binary output: RTCM 3, UBX and the satellites' subframes inside them."""
