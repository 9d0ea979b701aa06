//! What `files` offers.

use crate::io::MAX_NAME;
use crate::{Text, declare, enumeration};

/// A folder's name and a path below it.
pub type Name = Text<MAX_NAME>;

enumeration! {
    /// The checksum of a whole file.
    #[non_exhaustive]
    pub enum Checksum {
        /// The one that every ground knows.
        Modular = 0,
        /// CRC-32 of IEEE 802.3, with a CRC in each PDU too.
        Crc32 = 1,
        /// None.
        Null = 2,
    }

    /// Why a transfer has failed: the condition codes of CCSDS 727.0-B-5, table 5-5.
    #[non_exhaustive]
    #[allow(missing_docs)]
    pub enum Condition {
        Other = 0,
        AckLimit = 1,
        KeepAliveLimit = 2,
        InvalidMode = 3,
        FilestoreRejection = 4,
        ChecksumFailure = 5,
        FileSizeError = 6,
        NakLimit = 7,
        Inactivity = 8,
        InvalidFileStructure = 9,
        CheckLimit = 10,
        UnsupportedChecksum = 11,
        Canceled = 15,
    }

    /// What a transfer is doing.
    #[non_exhaustive]
    pub enum Phase {
        /// Its file is being opened or made.
        Opening = 0,
        /// It has data to send or to receive.
        Active = 1,
        /// All is sent, and it waits for the ground's answer.
        Waiting = 2,
        /// The ground has stopped answering. The transfer continues when the ground is heard again.
        Silent = 3,
        /// It waits for `files.resume`.
        Suspended = 4,
        /// Its end is being stored or acknowledged.
        Closing = 5,
    }

    /// Why a command was not carried out.
    #[non_exhaustive]
    pub enum Refusal {
        /// The name is not below a folder of the configuration, or a part of it begins with a dot.
        BadName = 0,
        /// The folder is not `writable`.
        NotWritable = 1,
        /// The link does not exist, does not transmit, or mutes `files.pdu`.
        NoLink = 2,
        /// The queue of transfers or of commands is full.
        Busy = 3,
        /// No transfer has this number, or it is too late for that.
        NoSuchTransfer = 4,
    }
}

declare! {
    /// The commands of `files`.
    #[non_exhaustive]
    pub enum Command {
        /// Downlink a file, with acknowledgement (CFDP class 2). The command succeeds once the file is queued.
        Send(name: Name) = 0,
        /// Downlink a file, with a choice of class, checksum and link.
        SendAs(
            /// 1 is not acknowledged, 2 is.
            class: u8 [1..=2],
            checksum: Checksum,
            /// The link's position in the configuration, from 1, or 0 for the default link.
            link: u8 [0..=16],
            name: Name,
        ) = 1,
        /// Delete a file or an empty folder.
        Remove(name: Name) = 2 [protected],
        /// Give a file another name, and replace any file that has it.
        Rename(from: Name, to: Name) = 3 [protected],
        /// Report the size and the SHA-256 of a file.
        Checksum(name: Name) = 4,
        /// Cancel a transfer. The number 0 cancels all. A folder does not send that file again by itself.
        Cancel(transfer: u32) = 5,
        /// Suspend a transfer. The number 0 suspends all.
        Suspend(transfer: u32) = 6,
        /// Resume a suspended transfer. The number 0 resumes all.
        Resume(transfer: u32) = 7,
        /// Report each transfer that is under way.
        ListTransfers = 8,
    }

    /// The events of `files`.
    #[non_exhaustive]
    pub enum Event {
        /// A file is queued for the downlink.
        SendStarted(transfer: u32, size: u64 [unit "B"], name: Name) = 0,
        /// The ground has acknowledged a file, or in class 1 all of it has been sent.
        Sent(transfer: u32, name: Name) = 1,
        /// An upload has begun.
        ReceiveStarted(transfer: u32, size: u64 [unit "B"], name: Name) = 2,
        /// An uploaded file is verified, and on the disk under its name.
        Received(transfer: u32, name: Name) = 3,
        /// A transfer has failed or was cancelled.
        TransferFailed(
            transfer: u32,
            condition: Condition,
            /// Linux's errno, or 0.
            error_number: u16,
            name: Name,
        ) = 4 [warning],
        /// A transfer is under way.
        Transfer(
            transfer: u32,
            is_upload: bool,
            phase: Phase,
            done: u64 [unit "B"],
            size: u64 [unit "B"],
            name: Name,
        ) = 5,
        /// The answer to `files.checksum`.
        Digest(size: u64 [unit "B"], sha256: [u8; 32], name: Name) = 6,
        /// A file is deleted, by a command or after its acknowledgement.
        Removed(name: Name) = 7,
        /// A file has a new name.
        Renamed(from: Name, to: Name) = 8,
        /// A command was not carried out.
        Refused(cause: Refusal) = 9 [warning],
        /// A file or a folder could not be read, changed or deleted.
        DiskError(
            /// Linux's errno.
            error_number: u16,
            name: Name,
        ) = 10 [warning],
        /// The progress of transfers cannot be stored, so a restart would lose it.
        JournalNotStored(
            /// Linux's errno.
            error_number: u16,
        ) = 11 [error],
        /// The disk has not answered for a minute. Transfers wait for it.
        DiskStalled = 12 [error],
        /// Files cannot be downlinked, because their paths are too long or are not valid text (rename them).
        Unreachable(count: u32, folder: Name) = 13 [warning],
        /// The stored progress of transfers could not be read, so they are forgotten.
        JournalLost = 14 [error],
    }

    /// The data products of `files`.
    #[non_exhaustive]
    pub enum Product {
        /// Transfers to the ground that are under way.
        Sending(value: u8) = 0,
        /// Uploads that are under way.
        Receiving(value: u8) = 1,
        /// Files in folders with `send` whose downlink has not started yet.
        Unsent(value: u32) = 2,
        /// The number of the oldest active transfer, or of the oldest waiting one, or 0 if there is none.
        Transfer(value: u32) = 3,
        /// How much of the transfer in `files.transfer` has been sent or received.
        Progress(value: u64 [unit "B"]) = 4,
        /// The size of the file in `files.transfer`.
        Size(value: u64 [unit "B"]) = 5,
        /// Files that were sent.
        SentCount(value: u32) = 6,
        /// Files that were received.
        ReceivedCount(value: u32) = 7,
        /// Transfers that have failed.
        FailedCount(value: u32) = 8,
        /// Uplinked PDUs that were damaged, or for another entity.
        RejectedPduCount(value: u32) = 9,
    }

    /// The packets of `files`.
    #[non_exhaustive]
    pub enum Packet {
        /// One protocol data unit (PDU) of a CFDP file transfer.
        Pdu = 0,
    }
}
