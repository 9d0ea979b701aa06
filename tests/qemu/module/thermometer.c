// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// A thermal zone for the guest, which has no sensor. Its temperature is a parameter.

#include <linux/module.h>
#include <linux/thermal.h>

static int millidegrees = 42500;
module_param(millidegrees, int, 0644);

static int get_temp(struct thermal_zone_device *zone, int *temperature)
{
	*temperature = millidegrees;
	return 0;
}

static const struct thermal_zone_device_ops ops = { .get_temp = get_temp };

static int __init thermometer_init(void)
{
	struct thermal_zone_device *zone = thermal_tripless_zone_device_register("guest", NULL, &ops, NULL);

	return IS_ERR(zone) ? PTR_ERR(zone) : thermal_zone_device_enable(zone);
}
module_init(thermometer_init);

MODULE_DESCRIPTION("A thermal zone for the system tests of flightd");
MODULE_LICENSE("GPL and additional rights");
