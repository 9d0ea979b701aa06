//! Where Adamant's components misbehave, and ours do not. No recorded trace reaches these cases.

const ROUTER: &str = "init component=command_router command_base=768 event_base=768 product_base=768 \
                      queue_bytes=40 command_outputs=2 response_outputs=2 max_commands=4";
const DEPACKETIZER: &str = "init component=ccsds_command_depacketizer command_base=256 event_base=256 product_base=256 packet_base=16";
const PROTECTOR: &str = "init component=command_protector command_base=512 event_base=512 product_base=512 packet_base=32 protected=17";
const FAULT_CORRECTION: &str = "init component=fault_correction command_base=1024 event_base=1024 product_base=1024 \
                                queue_bytes=100 table=30:latching:enabled:0:900:-,31:latching:disabled:0:901:-";

#[track_caller]
fn check(init: &str, trace: &str) {
    if let Err(difference) = crate::replay::replay(&format!("{init}\n{trace}")) {
        panic!("line {difference}");
    }
}

#[test]
fn a_response_that_loops_back_is_not_forwarded_again_even_with_a_full_queue() {
    check(
        ROUTER,
        "> loop_back 1 0 0 register_source
         > route 0 5 -
         > route 0 5 -
         > route 0 5 -
         > route 0 5 -
         > response 2 1 100 success
         < response_to 2 2 1 100 dropped
         < event command_execution_failure 00020001006405
         < product command_failure_count 0001
         < product last_failed_command 006405
         < event command_response_dropped 00020001006400
         < queue_full
         > loop_back 2 1 100 dropped
         < event invalid_command_source_id 00020001006405",
    );
}

#[test]
fn the_router_keeps_its_first_source_id() {
    check(
        ROUTER,
        "> response 1 0 0 register_source
         > response 2 0 0 register_source
         > response 2 1 100 success
         > dispatch
         < response_to 2 2 1 100 success
         < event command_execution_successful 00020001006400
         < product command_success_count 0001
         < product last_successful_command 0064",
    );
}

#[test]
fn a_registration_for_an_output_that_does_not_exist_is_refused() {
    check(
        ROUTER,
        "> response 0 0 100 register
         > response 0 3 100 register
         > route 0 100 -
         > dispatch
         < event command_response_dropped 00000000006406
         < event command_response_dropped 00000003006406
         < event command_received 0000006400
         < product command_receive_count 0001
         < product last_received_command 0064
         < event command_id_not_registered 0000006400
         < product command_failure_count 0001
         < product last_failed_command 006402",
    );
}

#[test]
fn a_router_without_outputs_or_table_is_refused_and_an_unconnected_output_is_a_drop() {
    for key in ["command_outputs", "response_outputs", "max_commands"] {
        check(&format!("{ROUTER} {key}=0"), "< init_refused");
    }
    check(
        ROUTER,
        "> peer command_to 2 full
         > peer response_to 1 full
         > set_up
         < command_to 1 0 0 0001
         < command_to 2 0 0 0002
         < event outgoing_command_dropped 0000000002
         < response_to 1 1 0 0 register_source
         < event forwarded_command_response_dropped 00010000000007
         < response_to 2 2 0 0 register_source",
    );
}

#[test]
fn a_self_test_that_fails_or_is_dropped_is_not_reported_as_a_success() {
    for (status, byte) in [("failure", "01"), ("dropped", "05")] {
        let trace = format!(
            "> response 1 0 0 register_source
             > response 1 1 768 {status}
             > dispatch
             < event command_execution_failure 000100010300{byte}
             < product command_failure_count 0001
             < product last_failed_command 0300{byte}"
        );
        check(ROUTER, &trace);
    }
}

#[test]
fn a_reset_that_fails_or_is_dropped_is_counted() {
    for (status, byte) in [("length_error", "04"), ("dropped", "05")] {
        let trace = format!(
            "> response 0 1 771 {status}
             > dispatch
             < event command_execution_failure 000000010303{byte}
             < product command_failure_count 0001
             < product last_failed_command 0303{byte}"
        );
        check(ROUTER, &trace);
    }
}

#[test]
fn before_set_up_the_router_knows_its_own_ids() {
    check(
        ROUTER,
        "> response 0 1 4 success
         > response 0 1 771 success
         > dispatch
         < event command_execution_successful 00000001000400
         < product command_success_count 0001
         < product last_successful_command 0004
         < event command_execution_successful 00000001030300",
    );
}

#[test]
fn an_argument_out_of_range_is_reported_big_endian() {
    check(
        ROUTER,
        "> command 0 769 000003e8
         > dispatch
         < event invalid_command_received 03010000000100000000000003e8
         < response 0 0 769 validation_error",
    );
}

#[test]
fn a_registration_without_exactly_two_bytes_is_a_length_error() {
    check(
        DEPACKETIZER,
        "> command 1 0 -
         < event invalid_command_received 0000ffffffff0000000000000000
         < response 1 0 0 length_error
         > command 1 0 000700
         < event invalid_command_received 0000ffffffff0000000000000003
         < response 1 0 0 length_error",
    );
}

#[test]
fn a_short_packet_is_reported_without_bytes_of_the_one_before() {
    check(
        DEPACKETIZER,
        "> ccsds 1808c0010003002e0300
         < command 0 768 -
         < product accepted_packet_count 0001
         > ccsds 1808c001000055
         < event invalid_packet_checksum 1808c001000055007b00
         < product rejected_packet_count 0001
         < packet 16 0 1808c001000055
         > ccsds 1808c001ffff55
         < event packet_too_large 1808c001ffff00010000000004fa
         < product rejected_packet_count 0002
         < packet 16 1 1808c001ffff55",
    );
}

#[test]
fn a_malformed_or_unknown_own_command_ends_the_arm() {
    for (input, info, response) in [
        (
            "512 0000",
            "0200ffffffff0000000000000002",
            "512 length_error",
        ),
        ("513 -", "0201fffffffe0000000000000201", "513 id_error"),
    ] {
        let trace = format!(
            "> repeat 1 command 1 512 09
             > command 1 {input}
             < event invalid_command_received {info}
             < product armed_state 00
             < product armed_state_timeout 00
             < event unarmed -
             < response 1 0 {response}
             > forward 1 17 -
             < product protected_command_reject_count 0001
             < event rejected_protected_command 0001001100
             < packet 32 0 0001001100"
        );
        check(PROTECTOR, &trace);
    }
}

#[test]
fn a_clear_does_not_switch_on_a_response_that_is_off() {
    check(
        FAULT_CORRECTION,
        "> command 0 1026 001f
         > command 0 1027 -
         > dispatch
         < event fault_response_cleared 001f
         < product fault_response_statuses 40
         < response 0 0 1026 success
         < event all_fault_responses_cleared -
         < product fault_response_statuses 40
         < response 0 0 1027 success",
    );
}

#[test]
fn a_refused_correction_is_reported_as_lost_and_tried_again_at_the_next_fault() {
    check(
        FAULT_CORRECTION,
        "> peer command full
         > fault 0 0 30 -
         > dispatch
         < command 0 900 -
         < event fault_received 0000000000000000001e000000000000000000
         < event command_dropped 0000038400
         < product fault_counter 0001
         < product last_fault_id_received 001e
         < product time_of_last_fault_received 0000000000000000
         < product fault_response_statuses 80
         > peer command ready
         > fault 0 0 30 -
         > dispatch
         < command 0 900 -
         < event fault_received 0000000000000000001e000000000000000000
         < event fault_response_sent 0000038400
         < product fault_counter 0002
         < product last_fault_id_received 001e
         < product time_of_last_fault_received 0000000000000000
         < product fault_response_statuses c0",
    );
}
