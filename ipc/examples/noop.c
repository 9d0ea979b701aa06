/* Sends `router.noop_arg 42` to the socket in argv[1], and exits with 0 if it succeeded. */
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

int main(int argc, char **argv)
{
    static const unsigned char requests[] = {
        0, 0, 0, 10,  0, 0, 0, 1,  0, 0, 0, 0,  0, 1,        /* tag 1: hello, version 1 */
        0, 0, 0, 23,  0, 0, 0, 2,  0, 0, 0, 4,  0,  3, 1,    /* tag 2: command, no arm, 0x0301 */
        0, 0, 0, 0, 0, 0, 0, 4,  0, 0, 0, 42,                /* 4 bytes of arguments */
    };
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    unsigned char replies[14 + 13];                          /* a hello and an answer */
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    if (argc != 2 || strlen(argv[1]) >= sizeof address.sun_path)
        return 2;
    strcpy(address.sun_path, argv[1]);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) != 0
        || send(fd, requests, sizeof requests, MSG_NOSIGNAL) != sizeof requests
        || recv(fd, replies, sizeof replies, MSG_WAITALL) != sizeof replies
        || replies[11] != 0 || replies[25] != 5) {
        fprintf(stderr, "no answer from %s\n", argv[1]);
        return 3;
    }
    printf("status %d\n", replies[26]);
    return replies[26] != 0;
}
