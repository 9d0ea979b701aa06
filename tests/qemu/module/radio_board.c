// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
/*
 * A radio board for the system tests: an SPI controller with a spidev on it, and a GPIO chip with
 * the radio's reset line (0) and interrupt line (1). The chip itself is a program that holds
 * /dev/radio_board open. Each read or write there is one message, and its first byte is the kind:
 *
 *   read   'S' + bytes   all that was clocked out under one chip select
 *          'R' + level   the reset line
 *   write  'A' + bytes   the answer to the last read: the bytes clocked in, or none
 *          'I' + level   the interrupt line
 */
#include <linux/gpio/driver.h>
#include <linux/irq.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>

#define MAX_TRANSFER 4096
enum { RESET_LINE, INTERRUPT_LINE, LINES };

static DEFINE_MUTEX(bus);
static DECLARE_WAIT_QUEUE_HEAD(asked);
static DECLARE_COMPLETION(answered);
static u8 message[1 + MAX_TRANSFER];
static size_t unread;
static bool levels[LINES] = { [RESET_LINE] = true };
static bool unmasked;

/* With `bus` held: hands `message` to the program, whose answer replaces it. */
static int exchange(u8 kind, size_t length)
{
	message[0] = kind;
	reinit_completion(&answered);
	smp_store_release(&unread, 1 + length);
	wake_up(&asked);
	return wait_for_completion_timeout(&answered, 60 * HZ) ? 0 : -ETIMEDOUT;
}

static int transfer(struct spi_controller *controller, struct spi_message *spi)
{
	struct spi_transfer *part;
	size_t at = 1;

	guard(mutex)(&bus);
	spi->status = -EMSGSIZE;
	if (spi->frame_length <= MAX_TRANSFER) {
		memset(message, 0, sizeof(message));
		list_for_each_entry(part, &spi->transfers, transfer_list) {
			if (part->tx_buf)
				memcpy(message + at, part->tx_buf, part->len);
			at += part->len;
		}
		spi->status = exchange('S', spi->frame_length);
	}
	if (!spi->status) {
		list_for_each_entry(part, &spi->transfers, transfer_list) {
			if (part->rx_buf)
				memcpy(part->rx_buf, message + 1 + spi->actual_length, part->len);
			spi->actual_length += part->len;
		}
	}
	spi_finalize_current_message(controller);
	return 0;
}

static int get_line(struct gpio_chip *chip, unsigned int line)
{
	return levels[line];
}

static void set_line(struct gpio_chip *chip, unsigned int line, int level)
{
	if (line != RESET_LINE)
		return;
	guard(mutex)(&bus);
	message[1] = levels[line] = level;
	exchange('R', 1);
}

/* The chip drives its reset line itself at power-on, so a host may only pull it low. */
static int drive_line(struct gpio_chip *chip, unsigned int line, int level)
{
	if (line != RESET_LINE || level)
		return -EINVAL;
	set_line(chip, line, 0);
	return 0;
}

/* The chip pulls its reset line up. */
static int release_line(struct gpio_chip *chip, unsigned int line)
{
	set_line(chip, line, 1);
	return 0;
}

static void mask(struct irq_data *irq) { unmasked = false; }
static void unmask(struct irq_data *irq) { unmasked = true; }
static int set_type(struct irq_data *irq, unsigned int type) { return 0; }

static const struct irq_chip interrupts = {
	.name = "radio_board",
	.irq_mask = mask,
	.irq_unmask = unmask,
	.irq_set_type = set_type,
	.flags = IRQCHIP_IMMUTABLE,
	GPIOCHIP_IRQ_RESOURCE_HELPERS,
};

static struct gpio_chip gpio = {
	.label = "radio_board",
	.base = -1,
	.ngpio = LINES,
	.can_sleep = true,
	.get = get_line,
	.set = set_line,
	.direction_input = release_line,
	.direction_output = drive_line,
	.irq.handler = handle_simple_irq,
};

static void set_interrupt(bool level)
{
	unsigned int irq = irq_find_mapping(gpio.irq.domain, INTERRUPT_LINE);
	unsigned int edge = level ? IRQ_TYPE_EDGE_RISING : IRQ_TYPE_EDGE_FALLING;

	if (levels[INTERRUPT_LINE] == level)
		return;
	levels[INTERRUPT_LINE] = level;
	if (irq && unmasked && (irq_get_trigger_type(irq) & edge))
		generic_handle_irq_safe(irq);
}

static ssize_t chip_read(struct file *file, char __user *to, size_t room, loff_t *offset)
{
	size_t length;

	if (room < sizeof(message))
		return -EINVAL;
	if (wait_event_interruptible(asked, smp_load_acquire(&unread)))
		return -ERESTARTSYS;
	length = xchg(&unread, 0);
	return copy_to_user(to, message, length) ? -EFAULT : length;
}

static ssize_t chip_write(struct file *file, const char __user *from, size_t length, loff_t *offset)
{
	u8 head[2] = {};

	if (length > sizeof(message) || copy_from_user(head, from, min(length, sizeof(head))))
		return -EINVAL;
	if (head[0] == 'I')
		set_interrupt(head[1]);
	else if (head[0] == 'A' && !copy_from_user(message, from, length))
		complete(&answered);
	else
		return -EINVAL;
	return length;
}

static const struct file_operations operations = {
	.owner = THIS_MODULE,
	.read = chip_read,
	.write = chip_write,
};

static struct miscdevice far_side = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "radio_board",
	.fops = &operations,
};

/* There is no exit: the guest is thrown away after each test. */
static int __init plug_in(void)
{
	/* spidev binds only to the names on its list. */
	struct spi_board_info radio = { .modalias = "dh2228fv", .max_speed_hz = 10000000 };
	struct platform_device *board = platform_device_register_simple("radio_board", -1, NULL, 0);
	struct spi_controller *controller;
	int error;

	if (IS_ERR(board))
		return PTR_ERR(board);
	controller = spi_alloc_host(&board->dev, 0);
	if (!controller)
		return -ENOMEM;
	controller->bus_num = 0;
	controller->num_chipselect = 1;
	controller->transfer_one_message = transfer;
	gpio.parent = &board->dev;
	gpio_irq_chip_set_chip(&gpio.irq, &interrupts);

	error = gpiochip_add_data(&gpio, NULL) ?: misc_register(&far_side) ?:
		spi_register_controller(controller);
	return error ?: spi_new_device(controller, &radio) ? 0 : -ENODEV;
}
module_init(plug_in);

MODULE_DESCRIPTION("SPI and GPIO of a simulated radio");
/* The kernel's name for a choice that includes the GPL. */
MODULE_LICENSE("GPL and additional rights");
