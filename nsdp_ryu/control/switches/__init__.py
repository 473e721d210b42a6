"""The switches: their connections, their cables and the rules that belong to no demand."""
