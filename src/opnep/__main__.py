from opnep.cli.main import run

run()
