from jaxvbnet._cli.main import run

run()
