#![no_main]

use pivotmc::Format;
use pivotmc_fuzz::read;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(bytes, Format::LlvmIr));
