import asyncio


async def until(condition, what="the condition", timeout_s=90):
    """As tests.support.wait_until, but the event loop goes on."""
    deadline_s = asyncio.get_running_loop().time() + timeout_s
    while not (result := condition()):
        assert asyncio.get_running_loop().time() < deadline_s, f"gave up waiting for {what}"
        await asyncio.sleep(0.005)
    return result
