/* Prints the RS-485 settings of the port on standard input, by the kernel's own header. */
#include <linux/serial.h>
#include <stdio.h>
#include <sys/ioctl.h>

int main(void)
{
    struct serial_rs485 port;
    if (ioctl(0, TIOCGRS485, &port) < 0) {
        perror("TIOCGRS485");
        return 1;
    }
    printf("enabled=%d on_send=%d after_send=%d receive=%d delays=%u,%u\n",
           !!(port.flags & SER_RS485_ENABLED), !!(port.flags & SER_RS485_RTS_ON_SEND),
           !!(port.flags & SER_RS485_RTS_AFTER_SEND), !!(port.flags & SER_RS485_RX_DURING_TX),
           port.delay_rts_before_send, port.delay_rts_after_send);
    return 0;
}
