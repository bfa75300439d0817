"""From paths to checked messages: unpacking, finding the format and the owner, and reporting what is left out."""
