"""What is made from a finished map: samples, exports, site classes and ground motion."""
