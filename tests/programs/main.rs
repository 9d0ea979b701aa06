//! Tests of the built programs, from outside: over real pseudo-terminals and sockets.

mod pass;
