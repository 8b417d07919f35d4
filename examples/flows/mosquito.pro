// A mosquito-borne fever that waits for the rains. The numbers are invented.
model=flows;
model_file="mosquito.toml";
nombre=mosquito;
t=365;
