"""`--method curve`: a generic relaxation, which needs no sampling."""
