"""The on-line predictors of Vovk, Nouretdinov and Gammerman (2009), on arrays."""
