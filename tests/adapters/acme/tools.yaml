look: {effect: read, reads: []}
wipe: deny
