/* Sets the clock to 1 January 2040, which armhf's own `date` cannot hold. */
#define _FILE_OFFSET_BITS 64
#define _TIME_BITS 64
#include <time.h>

int main(void)
{
    struct timespec time = {.tv_sec = 2208988800};
    return clock_settime(CLOCK_REALTIME, &time) < 0;
}
