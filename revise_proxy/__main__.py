from revise_proxy.cli import main

main(prog_name="revise-proxy")
