fn main() -> std::process::ExitCode {
    cellbus::cli::main()
}
