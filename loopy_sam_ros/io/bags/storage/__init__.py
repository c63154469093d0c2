"""The files that hold a bag's messages.

rosbags decodes the messages, but its readers refuse a file that is cut off and unpack without
limit. These read what is there, and need neither an index nor type definitions.
"""
