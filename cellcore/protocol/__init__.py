"""Messages, and the parts that every node's state machine is made of. No I/O happens here."""
