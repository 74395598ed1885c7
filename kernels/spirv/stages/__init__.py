"""The function around a shader, with its inputs and outputs, for each kind of stage."""
