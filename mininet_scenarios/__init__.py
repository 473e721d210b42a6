"""The lab: scenarios built in Mininet, their traffic and the ready scenario files."""
