// SEIR with hospital stays and deaths in three age groups. The numbers are invented.
model=flows;
model_file="hospital.toml";
nombre=hospital;
t=200;
