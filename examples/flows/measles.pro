// Measles with births and school terms: an epidemic every other year. The numbers are invented.
model=flows;
model_file="measles.toml";
nombre=measles;
t=4380;
