"""What every command stands on: dispatch, handles, structs and errors."""
