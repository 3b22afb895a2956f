"""Channel coding after 3GPP TS 38.212: CRCs, segmentation, LDPC codes and scrambling."""
