// Full hospitals set off a lockdown, and emptier ones end it. The numbers are invented.
model=flows;
model_file="lockdown.toml";
nombre=lockdown;
t=540;
